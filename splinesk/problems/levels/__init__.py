"""A model of terms in finite bases, beside random factors with many levels."""
