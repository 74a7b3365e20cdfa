"""From a run file to the objects that compute."""
