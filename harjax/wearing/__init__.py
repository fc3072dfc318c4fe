"""How a device is worn: finding which way its axes lie, and telling everyday motion from taught activities."""
