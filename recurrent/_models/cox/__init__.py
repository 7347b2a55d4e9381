"""Cox's model and its uses for recurrent events: Andersen-Gill, LWYY, PWP and WLW."""
