"""What a run keeps on disk. docs/output.md describes the formats."""
