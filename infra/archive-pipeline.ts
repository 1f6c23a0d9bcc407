import { Stack } from 'aws-cdk-lib';
import type { HttpApi } from 'aws-cdk-lib/aws-apigatewayv2';
import type { Alarm, Dashboard, Metric, MetricOptions } from 'aws-cdk-lib/aws-cloudwatch';
import type { ITable } from 'aws-cdk-lib/aws-dynamodb';
import type { Grant, IGrantable } from 'aws-cdk-lib/aws-iam';
import type { IBucket } from 'aws-cdk-lib/aws-s3';
import type { IQueue } from 'aws-cdk-lib/aws-sqs';
import { Construct } from 'constructs';
import { type FinalState, METRICS, type PipelineAddress, STATE_PREFIX } from '../packages/contract/index.js';
import { Access } from './access.js';
import { createAlarms } from './alarms.js';
import { createDashboard } from './dashboard.js';
import { chooseEncryptionHeaders } from './encryption-header.js';
import { createFunctions, type Functions } from './functions.js';
import { withHelpersAdopted } from './helpers.js';
import { createHttpApi, grantInAccount, grantRoutes } from './http-api.js';
import { InboxEvents } from './inbox-events.js';
import { letLogsEncrypt } from './key-policy.js';
import { pipelineMetric } from './metrics.js';
import { pathInStack } from './names.js';
import { createOutputs } from './outputs.js';
import { outputScope, type Parts } from './permissions.js';
import type { ArchivePipelineProps } from './props.js';
import { createChannels } from './queues.js';
import { configure, invalid } from './settings.js';
import { createStorage } from './storage.js';
import { createTriggers } from './triggers.js';

/** Unpacks each archive that is dropped into one bucket into another, and ends each upload with one event. */
export class ArchivePipeline extends Construct {
  readonly inboxBucket: IBucket;
  readonly outputBucket: IBucket;
  /** Holds the manifests, and the scratch objects of running jobs. */
  readonly stateBucket: IBucket;
  readonly jobsTable: ITable;
  readonly eventsQueue: IQueue;
  /** Holds the events that subscribers received but never acknowledged. */
  readonly eventsDeadLetterQueue: IQueue;
  readonly api: HttpApi;
  readonly functions: Readonly<Functions>;
  readonly alarms: readonly Alarm[];
  readonly dashboard: Dashboard | undefined;
  /** What a client needs to reach this pipeline. */
  readonly address: PipelineAddress;

  private readonly parts: Parts;
  private readonly pipelineName: string;

  constructor(scope: Construct, id: string, props: ArchivePipelineProps = {}) {
    super(scope, id);
    const configuration = configure(this, props);
    const { settings } = configuration;
    const storage = withHelpersAdopted(this, props, () => createStorage(this, props, settings));
    const channels = createChannels(this, configuration, props);
    const encryptionHeaders = chooseEncryptionHeaders(this, props);
    this.parts = { ...storage, channels, settings, props, encryptionHeaders };
    this.pipelineName = [Stack.of(this).stackName, ...pathInStack(this)].join('/');

    this.inboxBucket = storage.inbox;
    this.outputBucket = storage.output;
    this.stateBucket = storage.state;
    this.jobsTable = storage.table;
    this.eventsQueue = channels.events.queue;
    this.eventsDeadLetterQueue = channels.events.deadLetters;

    if (props.encryptionKey) letLogsEncrypt(this, props.encryptionKey);
    withHelpersAdopted(this, props, () => new InboxEvents(this, storage.inbox, channels.intake, props, settings));
    this.functions = createFunctions(this, this.parts, configuration, this.pipelineName);
    createTriggers(this, this.functions, channels, settings.concurrency);
    this.api = createHttpApi(this, this.functions.api, props, this.pipelineName);

    this.alarms = createAlarms(this, this.parts, this.functions, this.api);
    this.dashboard = props.dashboard === false ? undefined : createDashboard(this, channels);
    this.address = {
      api: this.api.apiEndpoint,
      inboxBucket: storage.inbox.bucketName,
      inboxPrefix: settings.inboxPrefix,
      outputBucket: storage.output.bucketName,
      eventsQueueUrl: this.eventsQueue.queueUrl,
      ...(props.inboxEvents === 'none' && { notifications: false }),
      ...(encryptionHeaders && { inboxEncryption: encryptionHeaders.inbox }),
    };
    createOutputs(this, this.parts, this.address, this.dashboard);
  }

  /** Lets the grantee upload archives under the watched prefix, whole or in parts, and read nothing. */
  grantDrop(grantee: IGrantable): Grant {
    return this.access(grantee).objects(
      this.inboxBucket,
      this.address.inboxPrefix,
      'PutObject',
      'AbortMultipartUpload',
    );
  }

  /** Lets the grantee consume the events queue, and read the manifests that are too large for an event. */
  grantSubscribe(grantee: IGrantable): Grant {
    return this.access(grantee)
      .consume(this.eventsQueue, 'ChangeMessageVisibility')
      .combine(this.grantReadManifests(grantee));
  }

  /** Lets the grantee list and read extracted files, and read manifests. With `packing`, that is the whole bucket. */
  grantReadOutput(grantee: IGrantable): Grant {
    const prefix = outputScope(this.parts);
    return this.access(grantee)
      .objects(this.outputBucket, prefix, 'GetObject')
      .combine(this.access(grantee).listing(this.outputBucket, prefix))
      .combine(this.grantReadManifests(grantee));
  }

  /** Lets the grantee get and list jobs and their entries, and read manifests. It can change nothing. */
  grantQuery(grantee: IGrantable): Grant {
    return grantRoutes(this.api, grantee, 'GET/v1/*').combine(this.grantReadManifests(grantee));
  }

  /** Lets the grantee start, retry and cancel jobs. */
  grantControl(grantee: IGrantable): Grant {
    return grantRoutes(this.api, grantee, 'POST/v1/jobs', 'POST/v1/jobs/*/cancel');
  }

  /** Lets the grantee start pack jobs, which read and add to the whole output bucket. */
  grantPack(grantee: IGrantable): Grant {
    if (!this.parts.settings.packing) throw invalid('packing', false, 'must be true for grantPack');
    return grantRoutes(this.api, grantee, 'POST/v1/packs');
  }

  /** Lets the grantee find the pipeline by its stack's name. That shows all of the stack's outputs and parameters. */
  grantDiscover(grantee: IGrantable): Grant {
    const stack = Stack.of(this);
    return grantInAccount(stack, grantee, 'cloudformation:DescribeStacks', [stack.stackId]);
  }

  /** Jobs that ended in this state. A sum, by default. */
  metricJobs(state: FinalState, options?: MetricOptions): Metric {
    return pipelineMetric(this.pipelineName, METRICS.jobs[state], options);
  }

  /** Bytes in the files of the jobs that ended. A sum, by default. */
  metricBytes(options?: MetricOptions): Metric {
    return pipelineMetric(this.pipelineName, METRICS.bytes, options);
  }

  /** Files that the jobs which ended have extracted or packed. A sum, by default. */
  metricEntries(options?: MetricOptions): Metric {
    return pipelineMetric(this.pipelineName, METRICS.entries, options);
  }

  /** Milliseconds from a job's creation to its end. An average, by default. */
  metricJobDuration(options?: MetricOptions): Metric {
    return pipelineMetric(this.pipelineName, METRICS.duration, { statistic: 'Average', ...options });
  }

  private grantReadManifests(grantee: IGrantable): Grant {
    return this.access(grantee).objects(this.stateBucket, STATE_PREFIX.manifests, 'GetObject');
  }

  private access(grantee: IGrantable): Access {
    return new Access(grantee, this.parts.props.encryptionKey);
  }
}
