"""What all the methods that run trials share: the request, the loop over blocks, and the tracing of failures."""
