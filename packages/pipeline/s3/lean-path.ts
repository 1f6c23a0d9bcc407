// Decides whether a request may take the lean path. Something between a function and S3 may break the lean client
// but not the SDK, and then every request would fail once before the SDK sent it.
import type { S3Client } from '@aws-sdk/client-s3';
import type { Runtime } from '../runtime/runtime.js';
import type { LeanClient } from './lean-client.js';

/** The SDK copies a body that it sends or receives. From this size on, that is worth the lean path in any bucket. */
export const LEAST_LEAN_BYTES = 2 ** 20;
const MOST_FAILURES = 3;

/** What an instance of a function knows of the lean path to one bucket. It lasts across invocations. */
interface Route {
  client?: Promise<LeanClient> | undefined;
  /** How often in a row the lean client has failed where the SDK then succeeded. */
  failures: number;
  hasWorked?: boolean;
}

const bySdkClient = new WeakMap<S3Client, Map<string, Route>>();

/** The lean path for one request. Undefined if the request must go straight to the SDK. */
export function leanPath(runtime: Runtime, bucket = runtime.config.outputBucket): LeanTry | undefined {
  if (!runtime.lean) return undefined;
  const { client } = runtime.s3;
  const routes = bySdkClient.get(client) ?? new Map<string, Route>();
  let route = routes.get(bucket);
  if (!route) {
    route = { failures: 0 };
    bySdkClient.set(client, routes.set(bucket, route));
  }
  return route.failures < MOST_FAILURES ? new LeanTry(runtime, bucket, route) : undefined;
}

/** One request's try of the lean path. The caller reports a success, or else sends the request through `fallBack`. */
export class LeanTry {
  private readonly failuresBefore: number;
  private isJudged = false;

  constructor(
    private readonly runtime: Runtime,
    private readonly bucket: string,
    private readonly route: Route,
  ) {
    this.failuresBefore = route.failures;
  }

  /** The client is loaded on first use, so that other functions start without it. */
  client(): Promise<LeanClient> {
    const { runtime, bucket, route } = this;
    if (!route.client) {
      route.client = import('./lean-client.js').then(({ LeanClient }) => LeanClient.open(runtime.s3.client, bucket));
      route.client.catch(() => (route.client = undefined));
    }
    return route.client;
  }

  succeeded(): void {
    this.isJudged = true;
    this.route.failures = 0;
    this.route.hasWorked = true;
  }

  /** The lean client is blamed only if the SDK's first try succeeds. Otherwise the fault was S3's or the request's. */
  async fallBack<Answer>(bySdk: () => Promise<Answer>): Promise<Answer> {
    const { runtime, bucket, route, isJudged } = this;
    this.isJudged = true;
    const answer = await bySdk();
    // One brief fault fails all the requests that are under way. On a path that has worked, those count once together.
    if (isJudged || (route.hasWorked && route.failures !== this.failuresBefore)) return answer;
    if (++route.failures === MOST_FAILURES) {
      runtime.log({ level: 'WARN', message: 'The lean path keeps failing, so only the SDK is used', bucket });
    }
    return answer;
  }
}
