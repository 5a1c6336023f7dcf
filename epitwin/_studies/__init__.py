"""A package for each study, with its own figures and wording."""
