"""What only stored results of earlier formats need. It is trusted, frozen, and loaded by
`formats.py`.

No search makes these certificates any more, and a new result loads none of this.
docs/architecture.md lists what else their proofs depend on.
"""
