import { ArchiveError } from '../../archive/index.js';
import type { ErrorCode, Problem } from '../../contract/index.js';

/** An error that no retry can fix. It ends the whole job. */
export class JobError extends Error {
  override readonly name = 'JobError';

  constructor(
    readonly code: ErrorCode,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

/** A fault that will pass, and that the SDK did not throw: a broken download, or a refused part of a batch. */
export class PassingFault extends Error {
  override readonly name: string = 'PassingFault';
}

export class NoAnswer extends PassingFault {
  override readonly name = 'NoAnswer';

  constructor(milliseconds: number) {
    super(`AWS did not answer within ${Math.round(milliseconds)} ms.`);
  }
}

/** Passing faults that lasted longer than their caller could wait. It says nothing against the job. */
export class Outage extends Error {
  override readonly name = 'Outage';

  constructor(
    cause: unknown,
    /** When the faults began. */
    readonly since: number,
  ) {
    super(`${errorName(cause)}: ${(cause as Error).message}`, { cause });
  }
}

export class OutOfTime extends Error {
  override readonly name = 'OutOfTime';

  constructor() {
    super('The invocation is about to time out.');
  }
}

export function httpStatus(error: unknown): number | undefined {
  return (error as { $metadata?: { httpStatusCode?: number } } | undefined)?.$metadata?.httpStatusCode;
}

export function errorName(error: unknown): string {
  return error instanceof Error ? error.name : 'Error';
}

/**
 * Most throttling has the status 400, so it is told by name. That includes KMS's: S3 passes it on as 503 SlowDown or
 * as KMS.ThrottlingException, and SQS as KmsThrottled. The SDK's own retries know only the first.
 */
const THROTTLING = /Throttl|^(SlowDown|ProvisionedThroughputExceeded|(Request)?LimitExceeded|TooManyRequests)/;
const SERVICE_FAULT = /Internal(Error|Failure|Exception|Serv)|Unavailable|Timeout|^IncompleteBody/;
/** Two writes to one key met, and S3 asks for the loser to be sent again. */
const CONFLICT = /^(ConditionalRequestConflict|OperationAborted)$/;
const NETWORK_FAULT = /^(ECONN|EPIPE|ETIMEDOUT|EHOSTUNREACH|ENETUNREACH|ENOTFOUND|EAI_AGAIN)/;
const PASSING_STATUSES = [408, 429, 500, 502, 503, 504];
const DENIED = /^(AccessDenied|AllAccessDisabled|Forbidden|InvalidObjectState|KMS\.|KmsAccessDenied)/;

export function isThrottling(error: unknown): boolean {
  return THROTTLING.test(errorName(error)) || httpStatus(error) === 503;
}

/** Whether the same request may well succeed later. */
export function isPassing(error: unknown): boolean {
  if (error instanceof PassingFault) return true;
  if (!(error instanceof Error)) return false;
  const { name, code, $metadata } = error as Error & { code?: unknown; $metadata?: { clockSkewCorrected?: boolean } };
  return (
    [THROTTLING, SERVICE_FAULT, CONFLICT].some((pattern) => pattern.test(name)) ||
    NETWORK_FAULT.test(String(code)) ||
    PASSING_STATUSES.includes(httpStatus(error) ?? 0) ||
    $metadata?.clockSkewCorrected === true
  );
}

export function isDenied(error: unknown): boolean {
  if (isPassing(error)) return false;
  const name = errorName(error);
  // An answer to HEAD has no body, and so no name.
  return DENIED.test(name) || (httpStatus(error) === 403 && /^(Unknown|403)/.test(name));
}

/** For a request's `catch`, where a refusal only means that there is no answer. */
export function unlessDenied(error: unknown): undefined {
  if (!isDenied(error)) throw error;
}

/** For a `catch` that handles only what is wrong with the archive. Throws any other error again. */
export function asArchiveError(error: unknown): ArchiveError {
  if (error instanceof ArchiveError) return error;
  throw error;
}

/** What to tell the user, if the error is one that ends a job. Undefined for one that is worth a retry. */
export function problemOf(error: unknown): Problem | undefined {
  if (error instanceof JobError || error instanceof ArchiveError) return { code: error.code, message: error.message };
  if (errorName(error) === 'EntityTooLarge') {
    return { code: 'limit_exceeded', message: `S3 refused an object: ${(error as Error).message}` };
  }
  if (!isDenied(error)) return undefined;
  const { name, message } = error as Error;
  return {
    code: 'access_denied',
    message:
      `AWS refused a request (${name}: ${message.slice(0, 500)}). Check the policies of the buckets, their keys ` +
      "and the passwords secret, and the archive's storage class, then retry the job.",
  };
}

/** For a `catch` that ends a job. Throws the error again if it is worth a retry. */
export function requireProblem(error: unknown, cause = error): Problem {
  const problem = problemOf(cause);
  if (!problem) throw error;
  return problem;
}

export function describeError(error: unknown): Record<string, unknown> {
  return error instanceof Error ? { error: error.name, detail: error.message, stack: error.stack } : { error: 'Error' };
}
