import { type Alarm, AlarmStatusWidget, Dashboard, GraphWidget, type IMetric } from 'aws-cdk-lib/aws-cloudwatch';
import type { IFunction } from 'aws-cdk-lib/aws-lambda';
import type { Construct } from 'constructs';
import { FINAL_STATES, FUNCTION_NAMES, METRICS, QUEUE_NAMES, type QueueName } from '../packages/contract/index.js';
import { deadLetterMetric } from './alarms.js';
import type { Functions } from './functions.js';
import { pipelineMetric } from './metrics.js';
import type { Channel, Channels } from './queues.js';

function graph(title: string, left: IMetric[], right?: IMetric[]): GraphWidget {
  return new GraphWidget({ title, left, right, width: 8, leftYAxis: { min: 0 } });
}

export function createDashboard(
  scope: Construct,
  channels: Channels,
  functions: Functions,
  alarms: readonly Alarm[],
  pipelineName: string,
): Dashboard {
  const eachQueue = (metric: (channel: Channel, label: QueueName) => IMetric): IMetric[] =>
    QUEUE_NAMES.map((name) => metric(channels[name], name));
  const eachFunction = (metric: (fn: IFunction, label: string) => IMetric): IMetric[] =>
    FUNCTION_NAMES.map((name) => metric(functions[name], name));

  const outcomes = FINAL_STATES.map((state) => pipelineMetric(pipelineName, METRICS.jobs[state], { label: state }));
  const durations = ['p50', 'p95', 'Maximum'].map((statistic) =>
    pipelineMetric(pipelineName, METRICS.duration, { statistic, label: statistic }),
  );
  const bytes = pipelineMetric(pipelineName, METRICS.bytes);
  const entries = pipelineMetric(pipelineName, METRICS.entries);
  const waiting = eachQueue(({ queue }, label) => queue.metricApproximateNumberOfMessagesVisible({ label }));
  const ages = eachQueue(({ queue }, label) => queue.metricApproximateAgeOfOldestMessage({ label }));
  const dead = eachQueue(({ deadLetters }, label) => deadLetterMetric(deadLetters, label));
  const running = eachFunction((fn, label) => fn.metric('ConcurrentExecutions', { statistic: 'Maximum', label }));
  const errors = eachFunction((fn, label) => fn.metricErrors({ label }));
  const throttles = eachFunction((fn, label) => fn.metricThrottles({ label }));

  return new Dashboard(scope, 'Dashboard', {
    widgets: [
      [new AlarmStatusWidget({ title: 'Alarms', alarms: [...alarms], width: 24 })],
      [
        graph('Jobs by outcome', outcomes),
        graph('Bytes and entries', [bytes], [entries]),
        graph('Job duration', durations),
      ],
      [graph('Messages waiting', waiting), graph('Age of the oldest message', ages), graph('Dead letters', dead)],
      [graph('Functions running', running), graph('Crashes and timeouts', errors), graph('Throttles', throttles)],
    ],
  });
}
