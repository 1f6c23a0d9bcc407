// The part of IAM's evaluation that the template uses. Anything else in a policy throws rather than passes.
import { REGION } from './resolve.js';

const list = (value) => [value ?? []].flat();

function like(pattern, text) {
  if (!/[*?]/.test(pattern)) return pattern === text;
  const source = pattern
    .replace(/[.+^${}()|[\]\\]/g, '\\$&')
    .replaceAll('*', '.*')
    .replaceAll('?', '.');
  return new RegExp(`^${source}$`, 's').test(text);
}

const equal = (wanted, actual) => wanted === actual;
const anyOf = (test) => (wanted, actual) => actual !== undefined && wanted.some((one) => test(one, actual));
const OPERATORS = {
  StringEquals: anyOf(equal),
  Bool: anyOf(equal),
  StringLike: anyOf(like),
  ArnLike: anyOf(like),
  ArnEquals: anyOf(like),
  // A negated test holds for a key that the request lacks.
  StringNotEquals: (wanted, actual) => !wanted.includes(actual),
  Null: ([wanted], actual) => wanted === String(actual === undefined),
};

function holds(conditions, context) {
  return Object.entries(conditions ?? {}).every(([operator, tests]) =>
    Object.entries(tests).every(([key, wanted]) => OPERATORS[operator](list(wanted), context[key])),
  );
}

/** One rule for each action and resource of each statement. */
function rulesOf(statements) {
  return statements.flatMap(({ Effect, Action, Resource, Condition, Principal, Sid, ...rest }) => {
    if (Object.keys(rest).length > 0) throw new Error(`The test cannot evaluate ${Object.keys(rest)}`);
    return list(Action).flatMap((action) =>
      list(Resource).map((resource) => ({ effect: Effect, action, resource, conditions: Condition })),
    );
  });
}

export function roleRules(stack, role) {
  const policies = stack.ofType('AWS::IAM::Policy').filter(({ Roles }) => Roles.includes(stack.find(role).ref));
  return rulesOf(policies.flatMap(({ PolicyDocument }) => PolicyDocument.Statement));
}

/** What the stack's queue, topic and key policies let an AWS service do. */
export function serviceRules(stack, service) {
  const statements = [
    ...[...stack.ofType('AWS::SQS::QueuePolicy'), ...stack.ofType('AWS::SNS::TopicPolicy')].flatMap(
      ({ PolicyDocument }) => PolicyDocument.Statement,
    ),
    ...stack
      .ofType('AWS::KMS::Key')
      .flatMap((key) => key.KeyPolicy.Statement.map((s) => ({ ...s, Resource: key.arn }))),
  ];
  return rulesOf(statements.filter(({ Principal }) => list(Principal.Service).includes(`${service}.amazonaws.com`)));
}

/** Whether a bucket's policy denies a call to everyone. */
export function isDeniedByBucket(stack, call) {
  const statements = stack.ofType('AWS::S3::BucketPolicy').flatMap(({ PolicyDocument }) => PolicyDocument.Statement);
  const denials = rulesOf(statements.filter(({ Effect }) => Effect === 'Deny'));
  return denials.some((rule) => applies(rule, call));
}

function applies(rule, { action, resource, context = {} }) {
  return like(rule.action, action) && like(rule.resource, resource) && holds(rule.conditions, context);
}

/** The rules that allow a call: none if one denies it. */
export function allowing(rules, call) {
  const matching = rules.filter((rule) => applies(rule, call));
  return matching.some(({ effect }) => effect === 'Deny') ? [] : matching;
}

const BOTH = ['kms:GenerateDataKey', 'kms:Decrypt'];
const KEY_USES = {
  's3:GetObject': ['kms:Decrypt'],
  's3:GetObjectVersion': ['kms:Decrypt'],
  's3:PutObject': BOTH,
  'sqs:SendMessage': BOTH,
  'sqs:ReceiveMessage': ['kms:Decrypt'],
  'sns:Publish': BOTH,
  // AWS gives one list for all who write or read encrypted logs, without saying which call needs which.
  'logs:PutLogEvents': [...BOTH, 'kms:Encrypt', 'kms:ReEncryptFrom', 'kms:ReEncryptTo', 'kms:DescribeKey'],
  'secretsmanager:GetSecretValue': ['kms:Decrypt'],
};

/** A call, and those that its service makes to KMS in the caller's name when a customer's key encrypts the resource. */
export function withKeyUses(stack, call) {
  const [service] = call.action.split(':');
  const whole = call.resource.replace(service === 's3' ? /\/.*/s : /\/index\/.*/, '');
  const target = stack.find(whole.replace(/log-stream:.*/, '*'));
  const key =
    call.context?.['s3:x-amz-server-side-encryption-aws-kms-key-id'] ??
    target?.BucketEncryption?.ServerSideEncryptionConfiguration[0].ServerSideEncryptionByDefault.KMSMasterKeyID ??
    target?.SSESpecification?.KMSMasterKeyId ??
    target?.KmsMasterKeyId ??
    target?.KmsKeyId;
  const actions = service === 'dynamodb' ? ['kms:Decrypt'] : call.headsChecksum ? BOTH : (KEY_USES[call.action] ?? []);
  const context = { ...call.context, 'kms:ViaService': `${service}.${REGION}.amazonaws.com` };
  return [call, ...(key ? actions.map((action) => ({ action, resource: key, context })) : [])];
}

export function permits(stack, rules, call) {
  return withKeyUses(stack, call).every((each) => allowing(rules, each).length > 0);
}

export function ruleName(role, { action, resource, conditions }) {
  const through = list(conditions?.StringLike?.['kms:ViaService']).map((service) => `via ${service.split('.')[0]}`);
  return [role, action, resource, ...through].join(' ');
}
