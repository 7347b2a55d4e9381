"""Competing risks: a subject fails once, of one of several causes."""
