/* A growth model with log utility and full depreciation, whose exact solution is known. */
@#ifndef rho
  @#define rho = 0.9
@#endif
var c $C$ (long_name='Consumption') k (long_name='Capital; end of period'), a;
varexo e;
parameters alpha beta rho sigma k_over_y;

alpha = 1/3;          // capital's share
annual = 0.96;        % a MATLAB variable
beta = annual^(1/4);
rho = @{rho};
sigma = 0.01;

model;
  # y = exp(a)*k(-1)^alpha;
  [name='euler']
  1/c = beta/c(+1)*alpha*exp(a(+1))*k^(alpha-1);
  [name='resources']
  c + k = y;
  a = rho*a(-1) + e;
end;

steady_state_model;
  k_over_y = alpha*beta;
  k = k_over_y^(1/(1-alpha));
  c = k^alpha - k;
end;

shocks;
  var e; stderr sigma;
end;

steady;
stoch_simul(order=1, irf=20) c k;
alpha = 0.5;
