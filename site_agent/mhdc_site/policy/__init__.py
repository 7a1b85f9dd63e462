"""What may leave a site, and the record of what has."""

from mhdc_site.policy.ledger import AuditLogError, Ledger
from mhdc_site.policy.release_control import ApprovalPendingError, ReleaseControl
from mhdc_site.policy.rules import Policy, policy_text

__all__ = ["ApprovalPendingError", "AuditLogError", "Ledger", "Policy", "ReleaseControl", "policy_text"]
