"""The `hpcsdp` command: flags and files into settings, one module per command, terminal output."""
