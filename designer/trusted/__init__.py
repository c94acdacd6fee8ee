"""The code that a certificate rests on. It can import no search."""
