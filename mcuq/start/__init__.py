"""Getting started: a first study from a data file, the shipped examples, and a schema for editors."""
