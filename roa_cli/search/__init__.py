"""The search for a certificate. It proposes; only `roa_cli.trusted` accepts."""
