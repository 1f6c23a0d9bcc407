import { type Alarm, AlarmStatusWidget, Dashboard, GraphWidget, type IMetric } from 'aws-cdk-lib/aws-cloudwatch';
import type { IFunction } from 'aws-cdk-lib/aws-lambda';
import type { Construct } from 'constructs';
import {
  FINAL_STATES,
  type FinalState,
  FUNCTION_NAMES,
  QUEUE_NAMES,
  type QueueName,
} from '../packages/contract/index.js';
import { deadLetterMetric } from './alarms.js';
import type { Functions } from './functions.js';
import type { Channel, Channels } from './queues.js';

/** What the dashboard shows of a pipeline. It calls the construct's own methods, which a subclass may override. */
interface Shown extends Construct {
  readonly functions: Readonly<Functions>;
  readonly alarms: readonly Alarm[];
  metricJobs(state: FinalState, options: { label: string }): IMetric;
  metricJobDuration(options: { statistic: string; label: string }): IMetric;
  metricBytes(): IMetric;
  metricEntries(): IMetric;
}

function graph(title: string, left: IMetric[], right?: IMetric[]): GraphWidget {
  return new GraphWidget({ title, left, right, width: 8, leftYAxis: { min: 0 } });
}

export function createDashboard(pipeline: Shown, channels: Channels): Dashboard {
  const eachQueue = (metric: (channel: Channel, label: QueueName) => IMetric): IMetric[] =>
    QUEUE_NAMES.map((name) => metric(channels[name], name));
  const eachFunction = (metric: (fn: IFunction, label: string) => IMetric): IMetric[] =>
    FUNCTION_NAMES.map((name) => metric(pipeline.functions[name], name));

  const outcomes = FINAL_STATES.map((state) => pipeline.metricJobs(state, { label: state }));
  const durations = ['p50', 'p95', 'Maximum'].map((statistic) =>
    pipeline.metricJobDuration({ statistic, label: statistic }),
  );
  const waiting = eachQueue(({ queue }, label) => queue.metricApproximateNumberOfMessagesVisible({ label }));
  const ages = eachQueue(({ queue }, label) => queue.metricApproximateAgeOfOldestMessage({ label }));
  const dead = eachQueue(({ deadLetters }, label) => deadLetterMetric(deadLetters, label));
  const running = eachFunction((fn, label) => fn.metric('ConcurrentExecutions', { statistic: 'Maximum', label }));
  const errors = eachFunction((fn, label) => fn.metricErrors({ label }));
  const throttles = eachFunction((fn, label) => fn.metricThrottles({ label }));

  return new Dashboard(pipeline, 'Dashboard', {
    widgets: [
      [new AlarmStatusWidget({ title: 'Alarms', alarms: [...pipeline.alarms], width: 24 })],
      [
        graph('Jobs by outcome', outcomes),
        graph('Bytes and entries', [pipeline.metricBytes()], [pipeline.metricEntries()]),
        graph('Job duration', durations),
      ],
      [graph('Messages waiting', waiting), graph('Age of the oldest message', ages), graph('Dead letters', dead)],
      [graph('Functions running', running), graph('Crashes and timeouts', errors), graph('Throttles', throttles)],
    ],
  });
}
