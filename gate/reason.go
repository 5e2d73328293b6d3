package gate

// A Reason is a stable code that explains a verdict, such as [ReasonEndpointPathDenied].
// The built-in ones are constants. A rule adds its own reason_codes, or else
// matched_rule_ and its name, and a host may add more.
type Reason string

// The reasons that the rules and the default verdict give.
const (
	// ReasonDefaultAllow means that no rule matched, and the default verdict is allow.
	ReasonDefaultAllow Reason = "default_allow"
	// ReasonDefaultDryRun means that no rule matched, and the default verdict is dry_run.
	ReasonDefaultDryRun Reason = "default_dry_run"
	// ReasonDefaultRequireApproval means that no rule matched, and the default verdict is require_approval.
	ReasonDefaultRequireApproval Reason = "default_require_approval"
	// ReasonDefaultBlock means that no rule matched, and the default verdict is block.
	ReasonDefaultBlock Reason = "default_block"
	// ReasonArgumentNotComparable means that a rule may match, but an argument could not be compared.
	ReasonArgumentNotComparable Reason = "argument_not_comparable"
	// ReasonHistoryUnsettled means that a rule may match, but a tool in its after_tools is not known to have
	// succeeded.
	ReasonHistoryUnsettled Reason = "history_unsettled"
	// ReasonDestructiveApplyRequiresApproval means that a destructive call needs approval.
	ReasonDestructiveApplyRequiresApproval Reason = "destructive_apply_requires_approval"
	// ReasonPlanPhaseNonDestructive means that a destructive call in the plan phase is a dry run.
	ReasonPlanPhaseNonDestructive Reason = "plan_phase_non_destructive"
	// ReasonDataflowTaintedDestination means that an untrusted argument is bound for a guarded destination.
	ReasonDataflowTaintedDestination Reason = "dataflow_tainted_destination"
	// ReasonScenarioNotComplete means that the run has not completed the scenario that a rule requires.
	ReasonScenarioNotComplete Reason = "scenario_not_complete"
)

// The reasons for a call that says too little about itself. A field that fail_closed requires gives
// fail_closed_missing_ and the field's name.
const (
	// ReasonCallUnreadable means that the call could not be read, and so could not be judged.
	ReasonCallUnreadable Reason = "call_unreadable"
	// ReasonToolTargetUnreadable means that an argument that must name a target does not.
	ReasonToolTargetUnreadable Reason = "tool_target_unreadable"
	// ReasonToolTargetsUnmapped means that a rule has endpoint lists, but the call has no targets to check.
	ReasonToolTargetsUnmapped Reason = "tool_targets_unmapped"
	// ReasonFailClosedIntentInvalid means that the policy or the intent cannot be evaluated.
	ReasonFailClosedIntentInvalid Reason = "fail_closed_intent_invalid"
	// ReasonFailClosedEndpointClassUnknown means that a risky call has a target of class other.
	ReasonFailClosedEndpointClassUnknown Reason = "fail_closed_endpoint_class_unknown"
)

// The reasons that a rule's endpoint constraint gives.
const (
	// ReasonEndpointConstraintViolation means that the constraint was broken, and has no reason_code of its
	// own.
	ReasonEndpointConstraintViolation Reason = "endpoint_constraint_violation"
	// ReasonEndpointPathDenied means that a path is on the denylist.
	ReasonEndpointPathDenied Reason = "endpoint_path_denied"
	// ReasonEndpointPathNotAllowlisted means that a path is not on the allowlist.
	ReasonEndpointPathNotAllowlisted Reason = "endpoint_path_not_allowlisted"
	// ReasonEndpointDomainDenied means that a domain is on the denylist, or cannot be told.
	ReasonEndpointDomainDenied Reason = "endpoint_domain_denied"
	// ReasonEndpointDomainNotAllowlisted means that a domain is not on the allowlist.
	ReasonEndpointDomainNotAllowlisted Reason = "endpoint_domain_not_allowlisted"
	// ReasonEndpointEgressClassNotAllowed means that the kind of network access is not listed.
	ReasonEndpointEgressClassNotAllowed Reason = "endpoint_egress_class_not_allowed"
	// ReasonEndpointDestructiveOperation means that a target is destructive, and destructive_action is set.
	ReasonEndpointDestructiveOperation Reason = "endpoint_destructive_operation"
)

// The reasons that a rule's context keys give.
const (
	// ReasonContextEvidenceMissing means that the host bound no context envelope.
	ReasonContextEvidenceMissing Reason = "context_evidence_missing"
	// ReasonContextSetDigestMissing means that there is no envelope, and so no digest of one.
	ReasonContextSetDigestMissing Reason = "context_set_digest_missing"
	// ReasonContextEvidenceModeMismatch means that the envelope's mode is not required.
	ReasonContextEvidenceModeMismatch Reason = "context_evidence_mode_mismatch"
	// ReasonContextFreshnessExceeded means that a context record is too old, or its age is not known.
	ReasonContextFreshnessExceeded Reason = "context_freshness_exceeded"
)

// The reasons that a rule's agent keys give.
const (
	// ReasonAgentUnknown means that the agent is not declared, or not among those allowed.
	ReasonAgentUnknown Reason = "agent_unknown"
	// ReasonAgentRevoked means that the agent is revoked, or among those denied.
	ReasonAgentRevoked Reason = "agent_revoked"
	// ReasonAgentOwnerMissing means that the agent has no owner.
	ReasonAgentOwnerMissing Reason = "agent_owner_missing"
	// ReasonAgentLifecycleStateInvalid means that the agent is not in a required state.
	ReasonAgentLifecycleStateInvalid Reason = "agent_lifecycle_state_invalid"
	// ReasonAgentExpired means that the agent has no expiry that lies ahead.
	ReasonAgentExpired Reason = "agent_expired"
	// ReasonAgentManifestMismatch means that the manifest's digest, publisher or source is not allowed.
	ReasonAgentManifestMismatch Reason = "agent_manifest_mismatch"
)

// The reasons that a rule's credential keys give.
const (
	// ReasonCredentialEvidenceMissing means that the intent lacks the credential's reference, or a field that
	// the rule tests.
	ReasonCredentialEvidenceMissing Reason = "credential_evidence_missing"
	// ReasonCredentialSourceUnknown means that the credential has no source.
	ReasonCredentialSourceUnknown Reason = "credential_source_unknown"
	// ReasonCredentialAccessTypeUnknown means that the credential has no access type.
	ReasonCredentialAccessTypeUnknown Reason = "credential_access_type_unknown"
	// ReasonCredentialNotJIT means that the credential is not issued just in time.
	ReasonCredentialNotJIT Reason = "credential_not_jit"
	// ReasonStandingCredentialDisallowed means that the credential is a standing one.
	ReasonStandingCredentialDisallowed Reason = "standing_credential_disallowed"
	// ReasonCredentialTTLExceeded means that the credential lives too long.
	ReasonCredentialTTLExceeded Reason = "credential_ttl_exceeded"
	// ReasonCredentialSourceDisallowed means that the credential's source is not listed.
	ReasonCredentialSourceDisallowed Reason = "credential_source_disallowed"
	// ReasonCredentialIssuerDisallowed means that the credential's issuer is not listed.
	ReasonCredentialIssuerDisallowed Reason = "credential_issuer_disallowed"
	// ReasonCredentialAccessTypeDisallowed means that the credential's access type is not listed.
	ReasonCredentialAccessTypeDisallowed Reason = "credential_access_type_disallowed"
	// ReasonCredentialTargetBindingMismatch means that the credential is bound to other targets.
	ReasonCredentialTargetBindingMismatch Reason = "credential_target_binding_mismatch"
	// ReasonCredentialRunBindingMismatch means that the credential is bound to another run.
	ReasonCredentialRunBindingMismatch Reason = "credential_run_binding_mismatch"
	// ReasonCredentialJobBindingMismatch means that the credential is bound to another job.
	ReasonCredentialJobBindingMismatch Reason = "credential_job_binding_mismatch"
)

// The reasons that a rule's freeze window gives.
const (
	// ReasonFreezeWindowActiveBlock means that a freeze that blocks is in force.
	ReasonFreezeWindowActiveBlock Reason = "freeze_window_active_block"
	// ReasonFreezeWindowActiveRequireApproval means that a freeze that asks for approval is in force.
	ReasonFreezeWindowActiveRequireApproval Reason = "freeze_window_active_require_approval"
	// ReasonFreezeWindowInvalidTimezone means that the freeze's time zone is not known.
	ReasonFreezeWindowInvalidTimezone Reason = "freeze_window_invalid_timezone"
	// ReasonFreezeWindowInvalidWindow means that a window's start or end is malformed, or out of order.
	ReasonFreezeWindowInvalidWindow Reason = "freeze_window_invalid_window"
	// ReasonFreezeWindowTimeUnknown means that the evaluation was given no time.
	ReasonFreezeWindowTimeUnknown Reason = "freeze_window_time_unknown"
)

// The reasons that a rule's sandbox constraint gives.
const (
	// ReasonSandboxMetadataMissing means that the intent describes no sandbox.
	ReasonSandboxMetadataMissing Reason = "sandbox_metadata_missing"
	// ReasonSandboxEvidenceMissing means that the sandbox lacks its evidence's reference or digest.
	ReasonSandboxEvidenceMissing Reason = "sandbox_evidence_missing"
	// ReasonSandboxNetworkModeMissing means that the sandbox gives no network mode.
	ReasonSandboxNetworkModeMissing Reason = "sandbox_network_mode_missing"
	// ReasonSandboxNetworkModeDisallowed means that the network mode is not listed.
	ReasonSandboxNetworkModeDisallowed Reason = "sandbox_network_mode_disallowed"
	// ReasonSandboxEnvExposureModeMissing means that the sandbox does not say how much of the environment it
	// exposes.
	ReasonSandboxEnvExposureModeMissing Reason = "sandbox_env_exposure_mode_missing"
	// ReasonSandboxEnvExposureModeDisallowed means that the exposure of the environment is not listed.
	ReasonSandboxEnvExposureModeDisallowed Reason = "sandbox_env_exposure_mode_disallowed"
	// ReasonSandboxFilesystemIsolationMissing means that the sandbox gives no kind of isolation.
	ReasonSandboxFilesystemIsolationMissing Reason = "sandbox_filesystem_isolation_missing"
	// ReasonSandboxFilesystemIsolationDisallowed means that the kind of isolation is not listed.
	ReasonSandboxFilesystemIsolationDisallowed Reason = "sandbox_filesystem_isolation_disallowed"
	// ReasonSandboxUserModeMissing means that the sandbox gives no user mode.
	ReasonSandboxUserModeMissing Reason = "sandbox_user_mode_missing"
	// ReasonSandboxUserModeDisallowed means that the user mode is not listed.
	ReasonSandboxUserModeDisallowed Reason = "sandbox_user_mode_disallowed"
	// ReasonSandboxTimeoutMissing means that the sandbox gives no timeout.
	ReasonSandboxTimeoutMissing Reason = "sandbox_timeout_missing"
	// ReasonSandboxTimeoutExceeded means that the timeout is too long.
	ReasonSandboxTimeoutExceeded Reason = "sandbox_timeout_exceeded"
	// ReasonSandboxWritablePathDisallowed means that a writable path lies outside the allowed folders.
	ReasonSandboxWritablePathDisallowed Reason = "sandbox_writable_path_disallowed"
	// ReasonSandboxReadOnlyRootMissing means that a folder that must be read-only is not.
	ReasonSandboxReadOnlyRootMissing Reason = "sandbox_read_only_root_missing"
)

// The reasons for a script as a whole.
const (
	// ReasonScriptMaxStepsExceeded means that the script has more steps than max_steps.
	ReasonScriptMaxStepsExceeded Reason = "script_max_steps_exceeded"
	// ReasonScriptStepThresholdApproval means that the script has more steps than require_approval_above.
	ReasonScriptStepThresholdApproval Reason = "script_step_threshold_approval"
	// ReasonScriptMixedRiskBlocked means that the script's steps differ in risk.
	ReasonScriptMixedRiskBlocked Reason = "script_mixed_risk_blocked"
	// ReasonApprovedScriptMatch means that the script was approved in advance.
	ReasonApprovedScriptMatch Reason = "approved_script_match"
	// ReasonApprovedScriptNotFound means that no approved script fits this one.
	ReasonApprovedScriptNotFound Reason = "approved_script_not_found"
	// ReasonApprovedScriptExpired means that the script's approval has expired.
	ReasonApprovedScriptExpired Reason = "approved_script_expired"
	// ReasonNotScript means that the call is no script, so no approved script can fit it.
	ReasonNotScript Reason = "not_script"
)

// The reasons that the kill switch and a job's emergency stop give.
const (
	// ReasonKillSwitchActive means that a stop selects the call.
	ReasonKillSwitchActive Reason = "kill_switch_active"
	// ReasonKillSwitchAgentIDActive means that a stop selects the call's agent.
	ReasonKillSwitchAgentIDActive Reason = "kill_switch_agent_id_active"
	// ReasonKillSwitchIdentityActive means that a stop selects the call's identity.
	ReasonKillSwitchIdentityActive Reason = "kill_switch_identity_active"
	// ReasonKillSwitchEnvironmentActive means that a stop selects the call's environment.
	ReasonKillSwitchEnvironmentActive Reason = "kill_switch_environment_active"
	// ReasonKillSwitchWorkspaceActive means that a stop selects the call's workspace.
	ReasonKillSwitchWorkspaceActive Reason = "kill_switch_workspace_active"
	// ReasonKillSwitchToolNameActive means that a stop selects the call's tool.
	ReasonKillSwitchToolNameActive Reason = "kill_switch_tool_name_active"
	// ReasonKillSwitchTargetActive means that a stop selects one of the call's targets.
	ReasonKillSwitchTargetActive Reason = "kill_switch_target_active"
	// ReasonKillSwitchPathActive means that a stop selects one of the call's paths.
	ReasonKillSwitchPathActive Reason = "kill_switch_path_active"
	// ReasonKillSwitchStateUnavailable means that the kill switch's state could not be read.
	ReasonKillSwitchStateUnavailable Reason = "kill_switch_state_unavailable"
	// ReasonEmergencyStopPreempted means that the call's job is under an emergency stop.
	ReasonEmergencyStopPreempted Reason = "emergency_stop_preempted"
	// ReasonEmergencyStopStateUnavailable means that the state of the call's job could not be read.
	ReasonEmergencyStopStateUnavailable Reason = "emergency_stop_state_unavailable"
)

// The reasons that mcp_trust gives.
const (
	// ReasonMCPTrustVerified means that the server passed every check.
	ReasonMCPTrustVerified Reason = "mcp_trust_verified"
	// ReasonMCPTrustIdentifierMissing means that the server has neither an id nor a name.
	ReasonMCPTrustIdentifierMissing Reason = "mcp_trust_identifier_missing"
	// ReasonMCPTrustSnapshotInvalid means that the snapshot could not be parsed.
	ReasonMCPTrustSnapshotInvalid Reason = "mcp_trust_snapshot_invalid"
	// ReasonMCPTrustSnapshotUnavailable means that the snapshot could not be read.
	ReasonMCPTrustSnapshotUnavailable Reason = "mcp_trust_snapshot_unavailable"
	// ReasonMCPTrustServerUnknown means that the server is not in the snapshot.
	ReasonMCPTrustServerUnknown Reason = "mcp_trust_server_unknown"
	// ReasonMCPTrustStatusUntrusted means that the server's status is not a trusted one.
	ReasonMCPTrustStatusUntrusted Reason = "mcp_trust_status_untrusted"
	// ReasonMCPTrustPublisherUntrusted means that the server's publisher is not listed.
	ReasonMCPTrustPublisherUntrusted Reason = "mcp_trust_publisher_untrusted"
	// ReasonMCPTrustRegistryUnverified means that the server's registry checks did not pass.
	ReasonMCPTrustRegistryUnverified Reason = "mcp_trust_registry_unverified"
	// ReasonMCPTrustStale means that the server's entry is older than max_age, or its age is not known.
	ReasonMCPTrustStale Reason = "mcp_trust_stale"
	// ReasonMCPTrustBelowThreshold means that the server's score is below min_score.
	ReasonMCPTrustBelowThreshold Reason = "mcp_trust_below_threshold"
)

// The reasons that the Guard gives from its shared state.
const (
	// ReasonRateLimitExceeded means that a rate limit is used up.
	ReasonRateLimitExceeded Reason = "rate_limit_exceeded"
	// ReasonDestructiveBudgetExceeded means that a destructive budget is used up.
	ReasonDestructiveBudgetExceeded Reason = "destructive_budget_exceeded"
	// ReasonStoreUnavailable means that the store that keeps shared state did not answer.
	ReasonStoreUnavailable Reason = "store_unavailable"
	// ReasonStateContended means that the session's state kept changing while the call was judged.
	ReasonStateContended Reason = "state_contended"
	// ReasonHistoryFull means that the session cannot remember one more call.
	ReasonHistoryFull Reason = "history_full"
)

// The reasons that the Guard gives for approvals.
const (
	// ReasonApprovalGranted means that enough people approved the call.
	ReasonApprovalGranted Reason = "approval_granted"
	// ReasonApprovalPending means that the call waits for a person.
	ReasonApprovalPending Reason = "approval_pending"
	// ReasonApprovalFailed means that asking for approval failed.
	ReasonApprovalFailed Reason = "approval_failed"
	// ReasonApprovalExpired means that nobody answered in time.
	ReasonApprovalExpired Reason = "approval_expired"
	// ReasonApprovalCancelled means that the wait for a person was given up.
	ReasonApprovalCancelled Reason = "approval_cancelled"
	// ReasonApprovalDenied means that a person denied the call.
	ReasonApprovalDenied Reason = "approval_denied"
	// ReasonApprovalModified means that a person edited the call, so it does not run as it was made.
	ReasonApprovalModified Reason = "approval_modified"
	// ReasonApprovalChainInsufficient means that there are too few valid approvals.
	ReasonApprovalChainInsufficient Reason = "approval_chain_insufficient"
	// ReasonApprovalDistinctApproversRequired means that too few different people approved.
	ReasonApprovalDistinctApproversRequired Reason = "approval_distinct_approvers_required"
	// ReasonApprovalTokenMissing means that the call came with no approval.
	ReasonApprovalTokenMissing Reason = "approval_token_missing"
	// ReasonApprovalTokenInvalid means that a token's fields are malformed.
	ReasonApprovalTokenInvalid Reason = "approval_token_invalid"
	// ReasonApprovalTokenSignatureMissing means that a token is not signed.
	ReasonApprovalTokenSignatureMissing Reason = "approval_token_signature_missing"
	// ReasonApprovalTokenSignatureInvalid means that a token's signature does not verify.
	ReasonApprovalTokenSignatureInvalid Reason = "approval_token_signature_invalid"
	// ReasonApprovalTokenIntentMismatch means that a token is for another intent.
	ReasonApprovalTokenIntentMismatch Reason = "approval_token_intent_mismatch"
	// ReasonApprovalTokenPolicyMismatch means that a token is for another policy.
	ReasonApprovalTokenPolicyMismatch Reason = "approval_token_policy_mismatch"
	// ReasonApprovalTokenDelegationBindingMismatch means that a token is not for the call's delegation.
	ReasonApprovalTokenDelegationBindingMismatch Reason = "approval_token_delegation_binding_mismatch"
	// ReasonApprovalTokenExpired means that a token has expired.
	ReasonApprovalTokenExpired Reason = "approval_token_expired"
	// ReasonApprovalTokenScopeMismatch means that a token's scope does not cover the call.
	ReasonApprovalTokenScopeMismatch Reason = "approval_token_scope_mismatch"
	// ReasonApprovalTokenMaxTargetsExceeded means that the call has more targets than a token allows.
	ReasonApprovalTokenMaxTargetsExceeded Reason = "approval_token_max_targets_exceeded"
	// ReasonApprovalTokenMaxOpsExceeded means that the call has more operations than a token allows.
	ReasonApprovalTokenMaxOpsExceeded Reason = "approval_token_max_ops_exceeded"
	// ReasonApprovalTokenReplayed means that a token has been spent already.
	ReasonApprovalTokenReplayed Reason = "approval_token_replayed"
)

// The reasons that the Guard gives for delegation.
const (
	// ReasonDelegationGranted means that every hop has a valid token.
	ReasonDelegationGranted Reason = "delegation_granted"
	// ReasonDelegationChainInsufficient means that some hop has no valid token.
	ReasonDelegationChainInsufficient Reason = "delegation_chain_insufficient"
	// ReasonDelegationTokenMissing means that the call, or one of its hops, came with no token.
	ReasonDelegationTokenMissing Reason = "delegation_token_missing"
	// ReasonDelegationTokenInvalid means that a token's fields are malformed.
	ReasonDelegationTokenInvalid Reason = "delegation_token_invalid"
	// ReasonDelegationTokenSignatureMissing means that a token is not signed.
	ReasonDelegationTokenSignatureMissing Reason = "delegation_token_signature_missing"
	// ReasonDelegationTokenSignatureInvalid means that a token's signature does not verify.
	ReasonDelegationTokenSignatureInvalid Reason = "delegation_token_signature_invalid"
	// ReasonDelegationTokenExpired means that a token has expired.
	ReasonDelegationTokenExpired Reason = "delegation_token_expired"
	// ReasonDelegationTokenDelegatorMismatch means that a token names another delegator.
	ReasonDelegationTokenDelegatorMismatch Reason = "delegation_token_delegator_mismatch"
	// ReasonDelegationTokenDelegateMismatch means that a token names another delegate.
	ReasonDelegationTokenDelegateMismatch Reason = "delegation_token_delegate_mismatch"
	// ReasonDelegationTokenIntentMismatch means that a token is for another intent.
	ReasonDelegationTokenIntentMismatch Reason = "delegation_token_intent_mismatch"
	// ReasonDelegationTokenPolicyMismatch means that a token is for another policy.
	ReasonDelegationTokenPolicyMismatch Reason = "delegation_token_policy_mismatch"
	// ReasonDelegationTokenScopeMismatch means that a token lacks the scope that is needed.
	ReasonDelegationTokenScopeMismatch Reason = "delegation_token_scope_mismatch"
	// ReasonDelegationTokenChainMismatch means that a token fits no hop of the chain.
	ReasonDelegationTokenChainMismatch Reason = "delegation_token_chain_mismatch"
)

// The reasons that the Guard gives for a broker's credential.
const (
	// ReasonBrokerCredentialPresent means that the broker issued a credential that passed every check.
	ReasonBrokerCredentialPresent Reason = "broker_credential_present"
	// ReasonBrokerCredentialRequired means that a rule requires a broker, and the host has none.
	ReasonBrokerCredentialRequired Reason = "broker_credential_required"
	// ReasonBrokerCredentialMissing means that the broker issued no credential.
	ReasonBrokerCredentialMissing Reason = "broker_credential_missing"
	// ReasonBrokerCredentialExpired means that the credential has expired.
	ReasonBrokerCredentialExpired Reason = "broker_credential_expired"
	// ReasonBrokerCredentialRefMismatch means that the credential is not the one that the intent names.
	ReasonBrokerCredentialRefMismatch Reason = "broker_credential_ref_mismatch"
	// ReasonBrokerRequestDigestMismatch means that the receipt is for another request.
	ReasonBrokerRequestDigestMismatch Reason = "broker_request_digest_mismatch"
	// ReasonBrokerScopeMismatch means that the credential lacks a scope that was asked for.
	ReasonBrokerScopeMismatch Reason = "broker_scope_mismatch"
	// ReasonBrokerTargetBindingMismatch means that the credential is bound to other targets.
	ReasonBrokerTargetBindingMismatch Reason = "broker_target_binding_mismatch"
	// ReasonBrokerRunBindingMismatch means that the credential is bound to another run.
	ReasonBrokerRunBindingMismatch Reason = "broker_run_binding_mismatch"
	// ReasonBrokerJobBindingMismatch means that the credential is bound to another job.
	ReasonBrokerJobBindingMismatch Reason = "broker_job_binding_mismatch"
	// ReasonBrokerTTLExceeded means that the credential lives too long, or its lifetime is not known.
	ReasonBrokerTTLExceeded Reason = "broker_ttl_exceeded"
)

// The reasons that the Guard gives when it does not enforce a verdict.
const (
	// ReasonShadowDryRun means that shadow mode allowed what would have been a dry run.
	ReasonShadowDryRun Reason = "shadow_dry_run"
	// ReasonShadowRequireApproval means that shadow mode allowed what would have needed approval.
	ReasonShadowRequireApproval Reason = "shadow_require_approval"
	// ReasonShadowBlock means that shadow mode allowed what would have been blocked.
	ReasonShadowBlock Reason = "shadow_block"
	// ReasonSimulateModeNonEnforcing means that the decision is a simulation.
	ReasonSimulateModeNonEnforcing Reason = "simulate_mode_non_enforcing"
	// ReasonSimulatedRequireApproval means that a simulation allowed what would have needed approval.
	ReasonSimulatedRequireApproval Reason = "simulated_require_approval"
	// ReasonSimulatedBlock means that a simulation allowed what would have been blocked.
	ReasonSimulatedBlock Reason = "simulated_block"
)
