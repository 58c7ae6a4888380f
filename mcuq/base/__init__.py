"""What every layer needs: messages, the array type, rounding, and the base of the schema."""
