import type { ApiErrorCode, ErrorCode } from '../contract/index.js';

/** What can go wrong on the caller's side of the API. */
export type ClientErrorCode =
  | 'no_credentials'
  | 'no_region'
  | 'stack_not_found'
  | 'unreachable'
  | 'throttled'
  | 'no_job'
  | 'timeout'
  | 'invalid_event';

/** Later releases of the pipeline may add codes, so any string can arrive. */
export type UncrateErrorCode = ApiErrorCode | ErrorCode | ClientErrorCode | (string & Record<never, never>);

export class UncrateError extends Error {
  override readonly name = 'UncrateError';
  readonly code: UncrateErrorCode;
  /** The HTTP status, when a server answered. */
  readonly status: number | undefined;

  constructor(code: UncrateErrorCode, message: string, options: { status?: number; cause?: unknown } = {}) {
    super(message, options.cause === undefined ? undefined : { cause: options.cause });
    this.code = code;
    this.status = options.status;
  }
}

type AwsError = Error & { code?: string; $metadata?: { httpStatusCode?: number } };

const BAD_CREDENTIALS = /CredentialsProvider|TokenProvider|ExpiredToken|InvalidClientTokenId|InvalidAccessKeyId/;
const NETWORK = /^(ECONN|ENOTFOUND|EAI_AGAIN|ETIMEDOUT|EPIPE|EHOSTUNREACH|ENETUNREACH|TimeoutError)/;
/** Some releases of the SDK, such as 3.940, give the error the name that it had in SQS's older protocol. */
const NO_QUEUE = ['QueueDoesNotExist', 'AWS.SimpleQueueService.NonExistentQueue'];

export function codeForStatus(status: number | undefined): UncrateErrorCode {
  if (status === 401 || status === 403) return 'access_denied';
  if (status === 404) return 'not_found';
  if (status === 429) return 'throttled';
  return status === 400 ? 'invalid_request' : 'internal';
}

export function adviceFor(code: UncrateErrorCode): string {
  const advice: Record<string, string> = {
    no_credentials: ' Sign in to AWS, or choose a profile that has credentials.',
    no_region: ' Name a region, or set AWS_REGION.',
    unreachable: ' Check the network, or that the local stack is still running.',
    access_denied: " Check the profile, and that its role has the construct's grant for this.",
    throttled: ' Try again in a moment.',
  };
  return advice[code] ?? '';
}

function classify(error: AwsError): UncrateErrorCode {
  if (BAD_CREDENTIALS.test(error.name)) return 'no_credentials';
  // The SDK gives this error no name or code of its own.
  if (error.message === 'Region is missing') return 'no_region';
  if (NETWORK.test(error.code ?? error.name)) return 'unreachable';
  if (error.name.startsWith('AccessDenied')) return 'access_denied';
  if (NO_QUEUE.includes(error.name)) return 'not_found';
  return codeForStatus(error.$metadata?.httpStatusCode);
}

/** Runs a call to AWS, and gives its failure a code. `action` completes "Could not …". */
export async function callAws<T>(action: string, call: () => Promise<T>, signal?: AbortSignal): Promise<T> {
  try {
    return await call();
  } catch (thrown) {
    signal?.throwIfAborted();
    if (thrown instanceof UncrateError || !(thrown instanceof Error)) throw thrown;
    const error: AwsError = thrown;
    const code = classify(error);
    const cause = (error.message || error.code || error.name).replace(/\.$/, '');
    throw new UncrateError(code, `Could not ${action}: ${cause}.${adviceFor(code)}`, {
      status: error.$metadata?.httpStatusCode,
      cause: error,
    });
  }
}

export function hasCode(error: unknown, ...codes: UncrateErrorCode[]): error is UncrateError {
  return error instanceof UncrateError && codes.includes(error.code);
}
