# FORWARD: this folder holds only forwarders.
