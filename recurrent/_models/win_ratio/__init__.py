"""The win ratio of death and recurrent events."""
