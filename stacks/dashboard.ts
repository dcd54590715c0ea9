import { CloudwatchDashboard } from "@cdktf/provider-aws/lib/cloudwatch-dashboard";
import { Construct } from "constructs";
import type { MachineName } from "../common/pipeline/input";
import { MAIN_STEPS } from "../common/pipeline/jobs";
import { declaredIn } from "../config/declared";
import { whyUndeployed } from "../config/deployed-jobs";
import type { Context } from "./context";

export interface DashboardProps extends Context {
  readonly machineArns: Readonly<Record<MachineName, string>>;
  readonly alarmArns: readonly string[];
}

const DAY = 86_400;

export class Dashboard extends Construct {
  constructor(scope: Construct, id: string, { config, names, machineArns, alarmArns }: DashboardProps) {
    super(scope, id);
    // CloudWatch refuses a chart of no metric.
    const chart = (title: string, stat: string, period: number, metrics: string[][]): object[] => {
      const properties = { title, stat, period, metrics, region: config.region, view: "timeSeries" };
      return metrics.length > 0 ? [{ type: "metric", width: 8, height: 6, properties }] : [];
    };
    const states = (machine: MachineName, name: string): string[] => [
      "AWS/States",
      name,
      "StateMachineArn",
      machineArns[machine],
    ];
    const outcomes = (machine: MachineName): string[][] =>
      ["Succeeded", "Failed", "TimedOut", "Aborted"].map((outcome) => states(machine, `Executions${outcome}`));
    const ours = (name: string): string[] => [names.metricNamespace, name, "Pipeline", names.prefix];
    const byTable = (name: string): string[][] =>
      Object.keys(declaredIn(config).models).map((table) => [...ours(name), "Table", table]);
    const stepTimes = MAIN_STEPS.filter((step) => !whyUndeployed(config, step)).map((step) => [
      ...ours("StepTime"),
      "Step",
      step,
    ]);

    const widgets = [
      { type: "alarm", width: 24, height: 4, properties: { title: "Alarms", alarms: alarmArns } },
      chart("Runs of Main", "Sum", DAY, outcomes("Main")),
      chart("Time of Main", "Maximum", DAY, [states("Main", "ExecutionTime")]),
      chart("Time of each step", "Maximum", DAY, stepTimes),
      chart("Runs of Maintenance", "Sum", DAY, outcomes("Maintenance")),
      chart("Rows in gold", "Maximum", DAY, byTable("Rows")),
      chart("Rows changed", "Sum", DAY, byTable("RowDelta")),
      chart("Rejects", "Maximum", DAY, byTable("Rejects")),
      chart("Warnings", "Sum", DAY, [ours("Warnings")]),
      chart("Scheduler heartbeats an hour", "Sum", 3600, [ours("SchedulerHeartbeat")]),
    ].flat();
    new CloudwatchDashboard(this, "dashboard", {
      dashboardName: names.prefix,
      dashboardBody: JSON.stringify({ start: "-P14D", periodOverride: "inherit", widgets }),
    });
  }
}
