"""Which grain each part of a polycrystal belongs to. Every grain then passes the stages as a crystal of its own."""
