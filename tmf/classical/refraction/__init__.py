"""The billiard in a potential: rays that refract, reflect at steps and tunnel through p-n junctions."""
