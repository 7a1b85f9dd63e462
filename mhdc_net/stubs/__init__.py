"""Written by protos/generate.sh. Do not edit."""
