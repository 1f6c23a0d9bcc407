import type { RequestListener } from 'node:http';
import { dirname } from 'node:path';
import {
  ENV,
  FUNCTION_NAMES,
  FUNCTIONS,
  type FunctionName,
  type PipelineAddress,
  QUEUE_NAMES,
  QUEUES,
} from '../contract/index.js';
import { builtFile } from './built.js';
import type { LocalConnection } from './connection.js';
import { LOCAL_CREDENTIALS, LOCAL_REGION, startEmulators } from './emulators.js';
import { frontHandler } from './front.js';
import { pollQueue, schedule } from './lambda/event-sources.js';
import { LocalFunction } from './lambda/function.js';
import { listenOnLoopback, sendProblem } from './loopback.js';
import { checkOptions, type LocalStackOptions, settingsFor } from './options.js';
import { BUCKETS, createBuckets, createQueues, createTable, type QueueUrls, TABLE_NAME } from './resources.js';
import { type SecretServer, serveSecret } from './secret.js';
import { serveSettings } from './settings-file.js';

const SWEEP_SECONDS = 2;
/** Of the functions that --workers does not govern. */
const CONCURRENCY = { plan: 4, finish: 2, reap: 2, api: 4 };

export interface LocalStack extends LocalConnection {
  address: PipelineAddress;
  /** The fields that `uncrate local --json` prints, alone. */
  connection: LocalConnection;
  /** Ends every function and server. What the emulators held is gone. */
  stop(): Promise<void>;
}

type Stoppable = { stop(): unknown };
type Own = <T extends Stoppable>(part: T) => T;

/** Runs the built functions against emulators on 127.0.0.1, until stopped. */
export async function startLocalStack(options: LocalStackOptions = {}): Promise<LocalStack> {
  checkOptions(options);
  const parts: Stoppable[] = [];
  const own: Own = (part) => {
    parts.push(part);
    return part;
  };
  let stopping: Promise<void> | undefined;
  const stop = (): Promise<void> => {
    stopping ??= Promise.all(parts.reverse().map((part) => part.stop())).then(() => undefined);
    return stopping;
  };
  try {
    const connection = await assemble(options, own);
    const { api, inboxBucket, inboxPrefix, outputBucket, eventsQueueUrl } = connection;
    return {
      ...connection,
      connection,
      address: { api, inboxBucket, inboxPrefix, outputBucket, eventsQueueUrl },
      stop,
    };
  } catch (error) {
    await stop();
    throw error;
  }
}

async function assemble(options: LocalStackOptions, own: Own): Promise<LocalConnection> {
  const { port = 0, passwords, capacityBytes, onWarning = () => undefined } = options;
  const s3Endpoint = options.s3Endpoint?.replace(/\/+$/, '');
  const settings = settingsFor(options);
  const timeouts = timeoutsFor(options);

  const secret = own(await serveSecret(passwords, onWarning));
  let handler: RequestListener = (_request, response) => sendProblem(response, 503, 'internal', 'Still starting.');
  const front = own(await listenOnLoopback(port, (request, response) => handler(request, response)));
  const emulators = own(await startEmulators({ port: port && port + 1, capacityBytes }));
  const [queues] = await Promise.all([createQueues(emulators.sqs, timeouts), createTable(emulators.dynamodb)]);
  const external = s3Endpoint ? await (await import('./external-s3.js')).connectExternalS3(s3Endpoint) : undefined;
  if (!external) await createBuckets(emulators.s3, queues.intake.url, settings);

  const outputBucket = options.sameBucket ? BUCKETS.inbox : BUCKETS.output;
  const env = {
    ...emulators.env,
    ...own(await serveSettings(settings)).env,
    ...pipelineEnv(outputBucket, queues, secret),
  };
  const functions = {} as Record<FunctionName, LocalFunction>;
  for (const name of FUNCTION_NAMES) {
    functions[name] = own(
      new LocalFunction({
        name,
        directory: dirname(builtFile(`functions/${name}/index.mjs`)),
        timeoutSeconds: timeouts[name],
        concurrency: name === 'extract' ? (options.workers ?? settings.concurrency) : CONCURRENCY[name],
        env: async () => ({ ...env, ...(await external?.env()) }),
        onLog(line): void {
          options.onLog?.(name, line);
          const error = loggedError(line);
          if (error) onWarning(`The ${name} function logged an error. ${error}`);
        },
        onReport(report): void {
          options.onReport?.(report);
          if (report.error) onWarning(`The ${name} function failed: ${report.error}`);
        },
      }),
    );
    if (name !== 'reap') await functions[name].warm();
  }
  for (const name of QUEUE_NAMES) {
    const { consumer } = QUEUES[name];
    if (!consumer) continue;
    own(pollQueue(queues[name].url, functions[consumer]));
    own(pollQueue(queues[name].deadLetterUrl, functions.reap));
  }
  own(schedule(SWEEP_SECONDS, functions.reap));

  const connection: LocalConnection = {
    api: front.url,
    s3: s3Endpoint ?? emulators.s3,
    sqs: emulators.sqs,
    region: external?.region ?? LOCAL_REGION,
    ...LOCAL_CREDENTIALS,
    inboxBucket: BUCKETS.inbox,
    outputBucket,
    eventsQueueUrl: queues.events.url,
    inboxPrefix: settings.inboxPrefix,
    notifications: !external,
    machineCredentials: !!external,
  };
  handler = frontHandler(functions.api, connection, secret);
  return connection;
}

/** Only extract can continue itself, so only its timeout may be made short. */
function timeoutsFor({ taskSeconds }: LocalStackOptions): Record<FunctionName, number> {
  const deployed = FUNCTION_NAMES.map((name) => [name, FUNCTIONS[name].timeoutSeconds]);
  return { ...Object.fromEntries(deployed), ...(taskSeconds && { extract: taskSeconds }) };
}

function pipelineEnv(outputBucket: string, queues: QueueUrls, secret: SecretServer): Record<string, string> {
  return {
    [ENV.inboxBucket]: BUCKETS.inbox,
    [ENV.outputBucket]: outputBucket,
    [ENV.stateBucket]: BUCKETS.state,
    [ENV.table]: TABLE_NAME,
    [ENV.intakeQueueUrl]: queues.intake.url,
    [ENV.tasksQueueUrl]: queues.tasks.url,
    [ENV.finishQueueUrl]: queues.finish.url,
    [ENV.eventsQueueUrl]: queues.events.url,
    [ENV.pipelineName]: 'local',
    [ENV.passwordsSecret]: secret.secretId,
    AWS_ENDPOINT_URL_SECRETS_MANAGER: secret.url,
  };
}

/** A handler logs an error and lets its message come back later, which unexplained would look like a hang. */
function loggedError(line: string): string | undefined {
  try {
    const { level, message, detail } = JSON.parse(line);
    if (level !== 'ERROR') return undefined;
    return detail ? `${message}: ${detail}` : message;
  } catch {
    return undefined;
  }
}
