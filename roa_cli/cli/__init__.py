"""One thin module a command. Only this package prints or exits."""
