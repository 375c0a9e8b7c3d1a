"""The daemon: site file, control cycle, jobs, alarms, web page and command line."""
