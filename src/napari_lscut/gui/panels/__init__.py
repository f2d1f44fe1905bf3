"""What is on screen. A panel shows the state, changes it and calls actions. It knows no other panel."""
