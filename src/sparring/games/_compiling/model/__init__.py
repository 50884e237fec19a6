"""What the compiler knows of values: their kinds, and what runs of the rules have taught it."""
