from reanalysis.cli import main

main()
