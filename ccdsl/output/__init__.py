"""What is shown or written: reports, pictures, explanations and exported problems."""
