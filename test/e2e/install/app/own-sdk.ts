// Compiled in a project that has an AWS SDK of its own. With a second copy, the two S3Client types would differ.
import { S3Client } from '@aws-sdk/client-s3';
import { entriesOf, Uncrate } from 'uncrate';
import { startLocalStack } from 'uncrate/local';

export const entries = entriesOf('{}', { s3: new S3Client({}) });
export const client = new Uncrate(await startLocalStack());

// @ts-expect-error This compiles only if the SDK's types are missing.
entriesOf('{}', { s3: {} });
