"""Rules that only results of earlier releases need. They are trusted, frozen, and loaded late.

No search makes these certificates any more, and promise 2 of docs/architecture.md keeps them
verifying. That page also lists what else their proofs depend on.
"""
