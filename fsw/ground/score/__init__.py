"""How well a run went: pointing, faults against alarms, and the summary."""
