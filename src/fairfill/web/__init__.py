"""The insides of `fairfill explain`: one block as one page of HTML."""
