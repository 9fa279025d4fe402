"""What is known of a system before any program is solved: its equilibrium, scales and modes."""
