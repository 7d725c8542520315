# Damped Newton steps on the expected score, with the length held.
name: newton
