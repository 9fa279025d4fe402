"""What any run needs: its budget, its clock, signals, files and the machine."""
