"""What happens over time at one parameter point: inputs, events, the ODE and simulation."""
