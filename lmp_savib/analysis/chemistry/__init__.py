"""What is measured beside the defects, where the box has it: gas in bubbles, solutes, and depth."""
