"""The `daskxi` command."""
