"""What a run keeps on disk. docs/reference/output.md describes the formats."""
