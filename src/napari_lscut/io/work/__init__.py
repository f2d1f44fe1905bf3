"""The widget's saved work, as far as it can be read without the widget."""
