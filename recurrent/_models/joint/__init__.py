"""The joint frailty model of recurrent events and death."""
