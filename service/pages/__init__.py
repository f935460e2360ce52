"""The pages: a study's report, and the list of studies. Each is one file that loads no other."""
