"""The index, the ledger of results, and the tables of the job queue."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

DIGEST = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def upgrade() -> None:
    op.create_table(
        "decisions",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("patient_id", sa.Text(), nullable=False),
        sa.Column("hold_id", sa.Text(), nullable=False),
        sa.Column("action", sa.Text(), nullable=False),
        sa.Column("answer", sa.JSON(), nullable=False),
        sa.Column("who", sa.Text(), nullable=False),
        sa.Column("why", sa.Text(), nullable=False),
        sa.Column("decided_at", sa.Double(), nullable=False),
        sa.Column("undone_at", sa.Double(), nullable=True),
        sa.Column("undone_by", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_decisions")),
    )
    op.create_index(op.f("ix_decisions_hold_id"), "decisions", ["hold_id"], unique=False)
    op.create_index(op.f("ix_decisions_patient_id"), "decisions", ["patient_id"], unique=False)
    op.create_table(
        "findings",
        sa.Column("uid", sa.Text(), nullable=False),
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("position", sa.Integer(), nullable=False),
        sa.Column("rule", sa.Text(), nullable=False),
        sa.Column("severity", sa.Text(), nullable=False),
        sa.Column("path", sa.Text(), nullable=False),
        sa.Column("message", sa.Text(), nullable=False),
        sa.Column("tag", sa.BigInteger(), nullable=True),
        sa.PrimaryKeyConstraint("uid", "source", "position", name=op.f("pk_findings")),
    )
    op.create_table(
        "holds",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("patient_id", sa.Text(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("body", sa.JSON(), nullable=False),
        sa.Column("since", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_holds")),
    )
    op.create_index(op.f("ix_holds_patient_id"), "holds", ["patient_id"], unique=False)
    op.create_index("ix_holds_state", "holds", ["state", "since"], unique=False)
    op.create_table(
        "identity",
        sa.Column("id", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_identity")),
    )
    op.create_table(
        "jobs",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("subject", sa.Text(), nullable=False),
        sa.Column("arguments", sa.JSON(), nullable=False),
        sa.Column("patient_id", sa.Text(), nullable=True),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("asked_at", sa.Double(), nullable=False),
        sa.Column("due_at", sa.Double(), nullable=True),
        sa.Column("lull_at", sa.Double(), nullable=True),
        sa.Column("workflow_id", sa.Text(), nullable=True),
        sa.Column("worker_id", sa.Text(), nullable=True),
        sa.Column("failures", sa.Integer(), server_default="0", nullable=False),
        sa.Column("faults", sa.Integer(), server_default="0", nullable=False),
        sa.Column("deaths", sa.Integer(), server_default="0", nullable=False),
        sa.Column("reason", sa.Text(), server_default="", nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_jobs")),
    )
    op.create_index("ix_jobs_state", "jobs", ["state", "kind", "subject"], unique=False)
    op.create_table(
        "journal_outbox",
        sa.Column("position", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("entry", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("position", name=op.f("pk_journal_outbox")),
    )
    op.create_table(
        "patients",
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("patient_id", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("issuer", sa.Text(), nullable=False),
        sa.Column("birth_date", sa.Text(), nullable=False),
        sa.Column("sex", sa.Text(), nullable=False),
        sa.Column("name_alphabetic", sa.Text(), nullable=False),
        sa.Column("name_ideographic", sa.Text(), nullable=False),
        sa.Column("name_phonetic", sa.Text(), nullable=False),
        sa.Column("birth_date_key", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("key", name=op.f("pk_patients")),
    )
    op.create_index(
        op.f("ix_patients_name_alphabetic"),
        "patients",
        ["name_alphabetic"],
        unique=False,
        postgresql_ops={"name_alphabetic": "text_pattern_ops"},
    )
    op.create_index(
        op.f("ix_patients_name_ideographic"),
        "patients",
        ["name_ideographic"],
        unique=False,
        postgresql_ops={"name_ideographic": "text_pattern_ops"},
    )
    op.create_index(
        op.f("ix_patients_name_phonetic"),
        "patients",
        ["name_phonetic"],
        unique=False,
        postgresql_ops={"name_phonetic": "text_pattern_ops"},
    )
    op.create_index(
        op.f("ix_patients_patient_id"),
        "patients",
        ["patient_id"],
        unique=False,
        postgresql_ops={"patient_id": "text_pattern_ops"},
    )
    op.create_table(
        "receipts",
        sa.Column("uid", sa.Text(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("patient_id", sa.Text(), nullable=False),
        sa.Column("outcome", sa.Text(), nullable=False),
        sa.Column("calling_title", sa.Text(), nullable=False),
        sa.Column("called_title", sa.Text(), nullable=False),
        sa.Column("address", sa.Text(), nullable=False),
        sa.Column("via", sa.Text(), nullable=False),
        sa.Column("received_at", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("uid", "digest", name=op.f("pk_receipts")),
    )
    op.create_index(
        op.f("ix_receipts_patient_id_received_at"), "receipts", ["patient_id", "received_at"], unique=False
    )
    op.create_table(
        "results",
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("basis", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("patient_id", sa.Text(), nullable=False),
        sa.Column("label", sa.Text(), nullable=False),
        sa.Column("recipe", sa.JSON(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("warnings", sa.JSON(), nullable=False),
        sa.Column("inferred", sa.Boolean(), nullable=False),
        sa.Column("disputed", sa.Boolean(), nullable=False),
        sa.Column("dispatched", sa.Boolean(), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("made_at", sa.Double(), nullable=True),
        sa.Column("superseded_at", sa.Double(), nullable=True),
        sa.PrimaryKeyConstraint("key", name=op.f("pk_results")),
    )
    op.create_index("ix_results_disputed", "results", ["disputed", "superseded_at"], unique=False)
    op.create_index(op.f("ix_results_patient_id"), "results", ["patient_id"], unique=False)
    op.create_index("ix_results_state", "results", ["state", "superseded_at", "created_at"], unique=False)
    op.create_index(op.f("ix_results_superseded_at"), "results", ["superseded_at"], unique=False)
    op.create_table(
        "sum_arrivals",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("patient_id", sa.Text(), nullable=False),
        sa.Column("uid", sa.Text(), nullable=False),
        sa.Column("calling_title", sa.Text(), nullable=False),
        sa.Column("called_title", sa.Text(), nullable=False),
        sa.Column("arrived_at", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_sum_arrivals")),
    )
    op.create_index(op.f("ix_sum_arrivals_patient_id"), "sum_arrivals", ["patient_id"], unique=False)
    op.create_table(
        "sum_requests",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("patient_id", sa.Text(), nullable=False),
        sa.Column("body", sa.JSON(), nullable=False),
        sa.Column("requested_at", sa.Double(), nullable=False),
        sa.Column("result_key", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_sum_requests")),
    )
    op.create_index(op.f("ix_sum_requests_patient_id"), "sum_requests", ["patient_id"], unique=False)
    op.create_table(
        "versions",
        sa.Column("digest", DIGEST, nullable=False),
        sa.Column("uid", sa.Text(), nullable=False),
        sa.Column("patient_id", sa.Text(), nullable=False),
        sa.Column("study_uid", sa.Text(), nullable=False),
        sa.Column("sop_class_uid", sa.Text(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("area", sa.Text(), nullable=False),
        sa.Column("size", sa.BigInteger(), nullable=False),
        sa.Column("fingerprint", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("calling_title", sa.Text(), nullable=False),
        sa.Column("called_title", sa.Text(), nullable=False),
        sa.Column("address", sa.Text(), nullable=False),
        sa.Column("via", sa.Text(), nullable=False),
        sa.Column("received_at", sa.Double(), nullable=False),
        sa.Column("settled_at", sa.Double(), nullable=True),
        sa.Column("settled_for", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("digest", name=op.f("pk_versions")),
    )
    op.create_index(op.f("ix_versions_patient_id"), "versions", ["patient_id"], unique=False)
    op.create_index(op.f("ix_versions_state"), "versions", ["state"], unique=False)
    op.create_index(op.f("ix_versions_uid"), "versions", ["uid"], unique=False)
    op.create_table(
        "workers",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("machine", sa.Text(), nullable=False),
        sa.Column("process_id", sa.Integer(), nullable=False),
        sa.Column("processes", sa.Integer(), nullable=False),
        sa.Column("seen_at", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_workers")),
        info={"transient": True},
    )
    op.create_table(
        "deliveries",
        sa.Column("result_key", sa.Text(), nullable=False),
        sa.Column("peer", sa.Text(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("after_key", sa.Text(), nullable=True),
        sa.Column("by_hand", sa.Boolean(), nullable=False),
        sa.Column("form", sa.Text(), nullable=True),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("queued_at", sa.Double(), nullable=False),
        sa.Column("next_attempt_at", sa.Double(), nullable=True),
        sa.Column("sent_at", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(
            ["result_key"], ["results.key"], name=op.f("fk_deliveries_result_key"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("result_key", "peer", name=op.f("pk_deliveries")),
    )
    op.create_index("ix_deliveries_state", "deliveries", ["state", "peer", "queued_at"], unique=False)
    op.create_table(
        "metrics",
        sa.Column("result_key", sa.Text(), nullable=False),
        sa.Column("position", sa.Integer(), nullable=False),
        sa.Column("metric", sa.Text(), nullable=False),
        sa.Column("region", sa.Text(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("value", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(
            ["result_key"], ["results.key"], name=op.f("fk_metrics_result_key"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("result_key", "position", "metric", name=op.f("pk_metrics")),
    )
    op.create_table(
        "reports",
        sa.Column("result_key", sa.Text(), nullable=False),
        sa.Column("body", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(
            ["result_key"], ["results.key"], name=op.f("fk_reports_result_key"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("result_key", name=op.f("pk_reports")),
    )
    op.create_table(
        "result_inputs",
        sa.Column("result_key", sa.Text(), nullable=False),
        sa.Column("uid", sa.Text(), nullable=False),
        sa.Column("role", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["result_key"], ["results.key"], name=op.f("fk_result_inputs_result_key"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("result_key", "uid", name=op.f("pk_result_inputs")),
    )
    op.create_index(op.f("ix_result_inputs_uid"), "result_inputs", ["uid"], unique=False)
    op.create_table(
        "result_objects",
        sa.Column("result_key", sa.Text(), nullable=False),
        sa.Column("form", sa.Text(), nullable=False),
        sa.Column("position", sa.Integer(), nullable=False),
        sa.Column("uid", sa.Text(), nullable=False),
        sa.Column("automatic", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(
            ["result_key"], ["results.key"], name=op.f("fk_result_objects_result_key"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("result_key", "form", "position", name=op.f("pk_result_objects")),
    )
    op.create_index(op.f("ix_result_objects_uid"), "result_objects", ["uid"], unique=False)
    op.create_table(
        "studies",
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("patient_key", sa.Text(), nullable=False),
        sa.Column("uid", sa.Text(), nullable=False),
        sa.Column("date", sa.Text(), nullable=False),
        sa.Column("time", sa.Text(), nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("accession_number", sa.Text(), nullable=False),
        sa.Column("description", sa.Text(), nullable=False),
        sa.Column("referring_physician", sa.Text(), nullable=False),
        sa.Column("date_key", sa.Text(), nullable=False),
        sa.Column("time_key", sa.Text(), nullable=False),
        sa.Column("physician_alphabetic", sa.Text(), nullable=False),
        sa.Column("physician_ideographic", sa.Text(), nullable=False),
        sa.Column("physician_phonetic", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["patient_key"],
            ["patients.key"],
            name=op.f("fk_studies_patient_key"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("key", name=op.f("pk_studies")),
    )
    op.create_index(op.f("ix_studies_accession_number"), "studies", ["accession_number"], unique=False)
    op.create_index(op.f("ix_studies_date_key"), "studies", ["date_key"], unique=False)
    op.create_index(op.f("ix_studies_patient_key"), "studies", ["patient_key"], unique=False)
    op.create_index(op.f("ix_studies_uid"), "studies", ["uid"], unique=False)
    op.create_table(
        "series",
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("study_key", sa.Text(), nullable=False),
        sa.Column("uid", sa.Text(), nullable=False),
        sa.Column("modality", sa.Text(), nullable=False),
        sa.Column("number", sa.BigInteger(), nullable=True),
        sa.Column("description", sa.Text(), nullable=False),
        sa.Column("date", sa.Text(), nullable=False),
        sa.Column("time", sa.Text(), nullable=False),
        sa.Column("date_key", sa.Text(), nullable=False),
        sa.Column("time_key", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["study_key"],
            ["studies.key"],
            name=op.f("fk_series_study_key"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("key", name=op.f("pk_series")),
    )
    op.create_index(op.f("ix_series_study_key"), "series", ["study_key"], unique=False)
    op.create_index(op.f("ix_series_uid"), "series", ["uid"], unique=False)
    op.create_table(
        "instances",
        sa.Column("uid", sa.Text(), nullable=False),
        sa.Column("series_key", sa.Text(), nullable=False),
        sa.Column("patient_id", sa.Text(), nullable=False),
        sa.Column("sop_class_uid", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("number", sa.BigInteger(), nullable=True),
        sa.Column("label", sa.Text(), nullable=False),
        sa.Column("created", sa.Text(), nullable=False),
        sa.Column("frame_uid", sa.Text(), nullable=False),
        sa.Column("detail", sa.Text(), nullable=True),
        sa.Column("digest", DIGEST, nullable=False),
        sa.Column("size", sa.BigInteger(), nullable=False),
        sa.Column("transfer_syntax_uid", sa.Text(), nullable=False),
        sa.Column("content_hash", sa.Text(), nullable=False),
        sa.Column("usable", sa.Boolean(), nullable=False),
        sa.Column("made_here", sa.Boolean(), nullable=False),
        sa.Column("calling_title", sa.Text(), nullable=False),
        sa.Column("called_title", sa.Text(), nullable=False),
        sa.Column("address", sa.Text(), nullable=False),
        sa.Column("via", sa.Text(), nullable=False),
        sa.Column("received_at", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(
            ["series_key"],
            ["series.key"],
            name=op.f("fk_instances_series_key"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("uid", name=op.f("pk_instances")),
    )
    op.create_index(op.f("ix_instances_digest"), "instances", ["digest"], unique=False)
    op.create_index(
        op.f("ix_instances_patient_id_received_at"), "instances", ["patient_id", "received_at"], unique=False
    )
    op.create_index(op.f("ix_instances_received_at"), "instances", ["received_at"], unique=False)
    op.create_index(op.f("ix_instances_series_key"), "instances", ["series_key"], unique=False)
    op.create_table(
        "doses",
        sa.Column("uid", sa.Text(), nullable=False),
        sa.Column("units", sa.Text(), nullable=False),
        sa.Column("dose_type", sa.Text(), nullable=False),
        sa.Column("summation_type", sa.Text(), nullable=False),
        sa.Column("scope", sa.Text(), nullable=False),
        sa.Column("data_source", sa.Text(), nullable=False),
        sa.Column("planes", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(["uid"], ["instances.uid"], name=op.f("fk_doses_uid"), ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("uid", name=op.f("pk_doses")),
    )
    op.create_table(
        "links",
        sa.Column("from_uid", sa.Text(), nullable=False),
        sa.Column("position", sa.Integer(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("to_uid", sa.Text(), nullable=False),
        sa.Column("to_class_uid", sa.Text(), nullable=False),
        sa.Column("fraction_group", sa.BigInteger(), nullable=True),
        sa.Column("beam", sa.BigInteger(), nullable=True),
        sa.Column("fractions", sa.BigInteger(), nullable=True),
        sa.Column("start_meterset", sa.Double(), nullable=True),
        sa.Column("stop_meterset", sa.Double(), nullable=True),
        sa.Column("weight", sa.Double(), nullable=True),
        sa.Column("session_uid", sa.Text(), nullable=True),
        sa.Column("relationship", sa.Text(), nullable=True),
        sa.Column("path", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["from_uid"], ["instances.uid"], name=op.f("fk_links_from_uid"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("from_uid", "position", name=op.f("pk_links")),
    )
    op.create_index(op.f("ix_links_to_uid"), "links", ["to_uid"], unique=False)
    op.create_table(
        "sessions",
        sa.Column("uid", sa.Text(), nullable=False),
        sa.Column("session_uid", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["uid"], ["instances.uid"], name=op.f("fk_sessions_uid"), ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("uid", "session_uid", name=op.f("pk_sessions")),
    )
    op.create_index(op.f("ix_sessions_session_uid"), "sessions", ["session_uid"], unique=False)
