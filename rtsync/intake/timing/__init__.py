"""What a source's timestamps say: its losses, its gaps and its true rate."""
