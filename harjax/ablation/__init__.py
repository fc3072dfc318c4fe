"""`harjax ablate`: what a run's score depends on, among its sensors, its rate, its people and the way it is worn."""
