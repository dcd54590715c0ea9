/** The environment variables of the daemon on Fargate. Secrets are named by id and fetched at run time. */
export interface SchedulerEnvironment {
  /** The crontab: an `s3://` URI or a file. */
  readonly SCHEDULER_SCHEDULE: string;
  /** `Main=ARN Maintenance=ARN Job=ARN`, separated by spaces. */
  readonly SCHEDULER_MACHINES: string;
  /** The PostgreSQL login of the ledger, in the form of RDS or of the agency. Without it, no ledger is kept. */
  readonly SCHEDULER_LEDGER_SECRET_ID?: string;
  /** Default `athenafarm_scheduler`. Pipelines that share a database each need their own. */
  readonly SCHEDULER_LEDGER_SCHEMA?: string;
  /** The authorities that verify the ledger's server: an `s3://` URI or a file. */
  readonly SCHEDULER_CA_BUNDLE: string;
  /** Default 8080. */
  readonly SCHEDULER_PORT?: string;
  /** Default 127.0.0.1, which serves the container's health check (`GET /healthz`) and nobody else. */
  readonly SCHEDULER_HOST?: string;
  /** The address at which people reach the status page, for the links in alerts. */
  readonly SCHEDULER_PUBLIC_URL?: string;
  /** The `Pipeline` dimension of the heartbeat metric, and the name in messages. No heartbeat without it. */
  readonly SCHEDULER_PIPELINE?: string;
  readonly SCHEDULER_TOPIC_ARN?: string;
  /** A secret whose text is a Slack or Teams webhook URL. */
  readonly SCHEDULER_WEBHOOK_SECRET_ID?: string;
  /** A secret whose text is a URL to ping every minute. */
  readonly SCHEDULER_DEAD_MAN_SECRET_ID?: string;
  /** A secret whose text is the bearer token of the controls. They are off without it. */
  readonly SCHEDULER_TOKEN_SECRET_ID?: string;
}
