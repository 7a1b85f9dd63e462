"""What may leave a site, and the record of what has."""

from mhdc_site.policy.gate import Gate, Held
from mhdc_site.policy.ledger import Ledger, Unrecorded
from mhdc_site.policy.rules import Policy, policy_text

__all__ = ["Gate", "Held", "Ledger", "Policy", "Unrecorded", "policy_text"]
