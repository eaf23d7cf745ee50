"""Work that is spread over this machine's cores or a cluster, and that can resume."""
