"""The command `fates`: where walks end."""
