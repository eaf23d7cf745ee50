#!/bin/sh
# Finishes a small image's virtual environment: installs the evswarm of the working folder without
# the libraries that it asks for, and removes what no running agent uses.
set -eu
python=/opt/evswarm/bin/python
$python -m pip install --no-cache-dir --no-deps .
$python -m pip uninstall -y pip setuptools
find /opt/evswarm/lib/*/site-packages -type d -name tests -prune -exec rm -r {} +
